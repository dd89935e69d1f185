"""The `startracker` command: one file per subcommand."""

from ..threads import use_one_blas_thread

use_one_blas_thread()
