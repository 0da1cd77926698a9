import pickle

from cosim_controllers.jit import source_digest
from cosim_controllers.surrogate.prediction import predict


def test_a_compiled_function_goes_to_another_process_by_its_name():
    assert pickle.loads(pickle.dumps(predict)) is predict


def test_a_change_to_any_file_in_any_subfolder_gives_the_kernels_a_new_cache(tmp_path):
    constants = tmp_path / "dispatch" / "deeper" / "constants.py"
    constants.parent.mkdir(parents=True)
    constants.write_text("STEPS = 1")
    before = source_digest(tmp_path)
    assert source_digest(tmp_path) == before
    constants.write_text("STEPS = 2")
    assert source_digest(tmp_path) != before
