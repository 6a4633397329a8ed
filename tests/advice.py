"""Following a message: make the slip, read the remedy, apply it, and get the right value."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import drcox
import numpy as np


class Advice(NamedTuple):
    says: str
    """A pattern for the message, which holds the words of the remedy."""
    slip: Callable[[], Any]
    followed: Callable[[], Any]
    """The same work, changed as the message says and in no other way."""
    right: Callable[[], Any]
    """The numbers that it must give, found without the remedy."""
    tolerance: float = 1e-9


def outcome_and_messages(work):
    """The outcome is `None` after an error, whose message comes last."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", drcox.DrcoxWarning)
        try:
            outcome, refusal = work(), []
        except drcox.DrcoxError as error:
            outcome, refusal = None, [str(error)]
    return outcome, [str(each.message) for each in caught] + refusal


def follow(advice):
    _, before = outcome_and_messages(advice.slip)
    assert any(re.search(advice.says, message) for message in before), before
    found, after = outcome_and_messages(advice.followed)
    assert found is not None, after
    assert not any(re.search(advice.says, message) for message in after), after
    np.testing.assert_allclose(found, advice.right(), rtol=0, atol=advice.tolerance)
