"""The one interface through which the service uses the library. It is not public."""

from notmf.arrays import Bools, Floats, Ints, Picker, bitmap, interpolation, widened
from notmf.blocks import Blocks
from notmf.config import CHOICES, ModelConfig
from notmf.executor import TASKS_AT_ONCE, Executor, Progress, on_threads
from notmf.readings import EMPTY_STEP, MappedHistory, Step, columns
from notmf.schema import FORMAT, Arrays, branch, flatten, rebuild
from notmf.streaming.features.baselines import rest_days
from notmf.streaming.features.holidays import Holidays, Span
from notmf.streaming.features.short_range import WINDOW
from notmf.streaming.models.gaps import GAP_MARGIN_HOURS
from notmf.streaming.models.short_range import ShortRangeForecast
from notmf.streaming.models.sudden_jams import CONFIRMING, LatestReadings
from notmf.streaming.renumbering import keeping
from notmf.streaming.scoring.evaluation import (
    SCORED_DAYS,
    SCORED_LEVEL,
    LeadMetrics,
    RollingMetrics,
)
from notmf.streaming.stream import Stream
from notmf.streaming.training.fit import Cluster, hand_over, train, unfitted
from notmf.streaming.training.short_range import fit_short_range
from notmf.threads import one_blas_thread
