"""R's files, for shapes that are too large or too odd to keep."""

import struct


def r_integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def r_data_frame(column, count):
    """That many of one column, with no names."""

    def symbol(name):
        return r_integers(1, 9, len(name)) + name

    attributes = r_integers(0x402) + symbol(b"class") + r_integers(16, 1, 9, 10) + b"data.frame" + r_integers(254)
    return b"X\n" + r_integers(2, 0, 0, 0x313, count) + column * count + attributes


def r_sequence(length):
    """R stores 1:n by its ends."""
    form = r_integers(2, 1, 9, 14) + b"compact_intseq" + r_integers(254)
    return r_integers(238) + form + r_integers(14, 3) + struct.pack(">3d", length, 1, 1) + r_integers(254)
