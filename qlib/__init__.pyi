"""The public names. Whatever is not imported here is private."""

from .checks import Exercise as Exercise
from .checks import Mistake as Mistake
from .checks import check as check
from .widgets.chart import Chart as Chart
from .widgets.controls import Choice as Choice
from .widgets.controls import Slider as Slider
from .widgets.explore import explore as explore
from .widgets.quiz import quiz as quiz
