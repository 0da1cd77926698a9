from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from cosim_controllers.milp.highs import LinearProgram, Summand


def least_sum_above(floor):
    program = LinearProgram()
    columns = program.variables(2, -10, 10)
    program.price(columns, [1, 2])
    program.constrain([Summand(columns[None], 1)], low=floor)
    return program, columns


def users_solve(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVars(1, np.zeros(1), np.ones(1))
    return highs.run()


def on_a_new_thread(function):
    """HiGHS keeps its thread count for each calling thread, so this is as good as a new process."""
    with ThreadPoolExecutor(max_workers=1) as pool:
        return pool.submit(function).result()


def test_a_users_earlier_solve_does_not_block_ours():
    def solves():
        assert users_solve(threads=2) == highspy.HighsStatus.kOk
        return least_sum_above(3)[0].solve()

    assert on_a_new_thread(solves) == pytest.approx([10, -7])


def test_our_solve_does_not_block_a_users_later_one():
    def solves():
        least_sum_above(3)[0].solve()
        return users_solve(threads=2)

    assert on_a_new_thread(solves) == highspy.HighsStatus.kOk


def test_a_refusal_to_solve_is_an_error(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: highspy.HighsStatus.kError)
    with pytest.raises(RuntimeError, match="HiGHS refused to solve"):
        least_sum_above(3)[0].solve()


@pytest.mark.parametrize(("breakdowns", "value"), [(1, 10 - 2 * 7), (2, np.inf)])
def test_a_breakdown_of_the_simplex_is_tried_once_more_and_then_gives_no_solution(
    monkeypatch, breakdowns, value
):
    run = highspy.Highs.run
    errors = [highspy.HighsStatus.kError] * breakdowns
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: errors.pop() if errors else run(highs))
    program = least_sum_above(3)[0]
    assert (program.solve() is None) == (value == np.inf)
    assert program.value == pytest.approx(value)


def test_a_refused_option_is_an_error():
    with pytest.raises(ValueError, match="time_limit"):
        LinearProgram().option(time_limit=-1.0)


def test_the_value_of_a_solve_outlives_a_new_constraint():
    program, columns = least_sum_above(3)
    program.solve()
    program.constrain([Summand(columns[None], 1)], low=4)
    assert program.value == pytest.approx(-4)


def test_an_infeasible_program_has_no_solution_and_no_value():
    program, _ = least_sum_above(30)
    assert program.solve() is None
    assert program.infeasible
    assert program.value == np.inf
