"""Call one module's functions on request: a line of JSON in, and a line with the cost out.

Usage: python worker.py MODULE
"""

import importlib
import json
import os
import resource
import sys
import time

RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def serve(name: str) -> None:
    # Whatever the libraries print goes to the log, and not among the replies.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    module = importlib.import_module(name)
    for line in sys.stdin:
        function, options, wants_value = json.loads(line)
        wall, cpu = time.perf_counter(), time.process_time()
        value = getattr(module, function)(**options)
        cost = {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
        cost["peak_bytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT
        print(json.dumps(value if wants_value else cost), file=replies, flush=True)
        del value


if __name__ == "__main__":
    serve(sys.argv[1])
