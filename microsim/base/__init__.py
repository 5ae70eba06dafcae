"""What every layer needs: errors, parameters, compiled kernels, threads and progress."""
