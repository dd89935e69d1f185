"""The `startracker` command: one file per subcommand."""

from ..support.threads import use_one_blas_thread

use_one_blas_thread()
