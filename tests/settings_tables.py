"""Tables with a column for every setting and flag to act on."""

import numpy as np
import pandas as pd
from helpers import design_frame

FRAME = design_frame().assign(gappy=lambda f: f.z2.mask(f.index % 9 == 0), flipped=lambda f: 1 - f.event)
FRAME = FRAME.assign(
    id=FRAME.index, reversed=499 - FRAME.index, half=(FRAME.visit / 2).mask(FRAME.z1 < 0.5), early="2020-01-01"
)
FRAME = FRAME.assign(date=pd.Timestamp("2020-03-01") + pd.to_timedelta(FRAME.visit, "D"))
FRAME = FRAME.assign(staggered=FRAME.early.mask(FRAME.site == 1, "2020-01-05"))
# A hundred subjects have two values at week 1.
LABS = pd.concat(
    [FRAME.assign(week=0, a=FRAME.z2 > 0), FRAME.assign(week=1, a=FRAME.z1), FRAME[:100].assign(week=1, a=9)]
)
LABS = LABS.assign(a=LABS.a.astype(float), b=LABS.a.astype(float) ** 2, other=499 - LABS.id, later=3 * LABS.week)
LABS = LABS.assign(test="x", half=np.where(LABS.id % 2, "x", "y"))[
    ["id", "other", "week", "later", "a", "b", "test", "half"]
]
