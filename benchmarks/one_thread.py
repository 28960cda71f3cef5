"""Import this before numpy, so that times are those of one core."""

from apobin.cli.main import use_one_thread

use_one_thread()
