import llvmlite.binding
import pytest

from tests.rigs import run_python


@pytest.mark.slow
def test_avx2_code_gives_the_same_bits(tmp_path):
    features = llvmlite.binding.get_host_cpu_features()
    if not (features.get("avx2") and features.get("fma")):
        pytest.skip("this processor cannot run AVX2 code")
    code = """
        from scipy import sparse
        from fasc_gpu.backends.numba import sparse_kernels
        from tests.checks import assert_same_bits, fit
        from tests.makers import SCORE_OPTIONS, messy

        X = sparse.csr_array(messy(0, 400, 40, n_types=40, fill=0.15, signed=True) / 7)
        for score in SCORE_OPTIONS.values():
            for rule in ("dass", "sf"):
                options = {**score, "rule": rule, "tau_intra": 0.8, "max_iter": 5}
                assert_same_bits(fit(X, backend="numba", **options), fit(X, backend="numpy", **options))
        options = {"similarity": "best-average", "tau_intra": 0.7, "max_iter": 3}  # has both log and exp
        assert_same_bits(fit(abs(X), backend="numba", **options), fit(abs(X), backend="numpy", **options))
        assembly = "".join(sparse_kernels.assign.inspect_asm().values())
        print("ymm" in assembly, "zmm" in assembly)
    """
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    assert run_python(code, NUMBA_CACHE_DIR=tmp_path, **target) == "True False"
