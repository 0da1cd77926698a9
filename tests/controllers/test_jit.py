from cosim_controllers.jit import source_digest


def test_a_change_to_any_file_in_any_subfolder_gives_the_kernels_a_new_cache(tmp_path):
    constants = tmp_path / "dispatch" / "deeper" / "constants.py"
    constants.parent.mkdir(parents=True)
    constants.write_text("STEPS = 1")
    before = source_digest(tmp_path)
    assert source_digest(tmp_path) == before
    constants.write_text("STEPS = 2")
    assert source_digest(tmp_path) != before
