import subprocess
import sys


def test_a_cached_kernel_notices_an_edit_to_a_function_that_it_inlines(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from inner import rate\nfrom microsim.base.kernels import kernel\n\n"
        "@kernel\ndef tax(income):\n    return rate() * income\n\n"
        "print(tax(100), len(tax.stats.cache_hits))"
    )

    def run(rate):
        (tmp_path / "inner.py").write_text(
            f"from microsim.base.kernels import inlined\n\n@inlined\ndef rate():\n    return {rate}\n"
        )
        return subprocess.check_output([sys.executable, "-B", "outer.py"], cwd=tmp_path, text=True).split()

    assert [run(2), run(2), run(3)] == [["200", "0"], ["200", "1"], ["300", "0"]]
