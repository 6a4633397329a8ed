//! Random orders, equal to those of NumPy's `default_rng(seed).permutation`.
//!
//! The generator is O'Neill's PCG64 (XSL RR), seeded by her `seed_seq` hash.

const PCG_MULTIPLIER: u128 = 0x2360_ed05_1fc6_5da4_4385_df64_9fcc_f645;

/// A hash whose constant moves on with each use.
fn running_hash(mut constant: u32, multiplier: u32) -> impl FnMut(u32) -> u32 {
    move |value| {
        let value = value ^ constant;
        constant = constant.wrapping_mul(multiplier);
        fold(value.wrapping_mul(constant))
    }
}

fn fold(value: u32) -> u32 {
    value ^ (value >> 16)
}

/// The generator's first state and its stream.
fn spread(seed: u64) -> [u128; 2] {
    let mut hash = running_hash(0x43b0_d7e5, 0x931e_8875);
    let mut pool = [seed as u32, (seed >> 32) as u32, 0, 0].map(&mut hash);
    for (from, to) in (0..4).flat_map(|from| (0..4).map(move |to| (from, to))).filter(|(from, to)| from != to) {
        pool[to] = fold(pool[to].wrapping_mul(0xca01_f9dd).wrapping_sub(hash(pool[from]).wrapping_mul(0x4973_f715)));
    }
    let mut hash = running_hash(0x8b51_f9dd, 0x58f3_8ded);
    [(); 2].map(|()| {
        let [a, b, c, d] = pool.map(|word| u128::from(hash(word)));
        (a | b << 32) << 64 | c | d << 32
    })
}

/// The halves of each 64-bit draw, the lower first.
fn draws(seed: u64) -> impl Iterator<Item = u32> {
    let [start, stream] = spread(seed);
    let increment = stream << 1 | 1;
    let advanced = move |state: u128| state.wrapping_mul(PCG_MULTIPLIER).wrapping_add(increment);
    let first = advanced(advanced(increment.wrapping_add(start)));
    std::iter::successors(Some(first), move |&state| Some(advanced(state))).flat_map(|state| {
        let draw = ((state >> 64) as u64 ^ state as u64).rotate_right((state >> 122) as u32);
        [draw as u32, (draw >> 32) as u32]
    })
}

/// The numbers below `count`, which must fit in 32 bits, in a random order.
pub fn permutation(count: usize, seed: u64) -> Vec<usize> {
    let (mut order, mut draws) = (Vec::from_iter(0..count), draws(seed));
    for last in (1..count).rev() {
        let mask = (last + 1).next_power_of_two() - 1;
        let chosen = draws.by_ref().map(|draw| draw as usize & mask).find(|&place| place <= last);
        order.swap(last, chosen.unwrap_or(last));
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_orders_are_those_of_numpy() {
        assert_eq!(permutation(10, 0), [4, 6, 2, 7, 3, 5, 9, 0, 8, 1]);
        assert_eq!(permutation(12, (1 << 62) + 12_345), [9, 11, 6, 1, 10, 5, 0, 2, 8, 3, 4, 7]);
    }
}
