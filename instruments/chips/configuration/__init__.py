"""Everything that a chip's registers and memories hold, as plain data and as memory words.

The drivers write these words and the emulated chips read them, so each layout is stated once.
"""

from instruments.chips.configuration.analog import AnalogConfiguration as AnalogConfiguration
from instruments.chips.configuration.digital import DigitalConfiguration as DigitalConfiguration
from instruments.chips.configuration.digital import sizes_in_use as sizes_in_use
from instruments.chips.configuration.image import Image as Image
from instruments.chips.configuration.image import power_on_image as power_on_image
