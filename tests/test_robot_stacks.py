"""`--format popf`, under readers that follow the rules of ROSPlan's and PlanSys2's POPF interfaces."""

import itertools
import subprocess

import pytest

DOMAIN = """(define (domain plansys2) (:requirements :typing :durative-actions) (:types room)
  (:predicates (at ?r - room) (awake))
  (:action wake :parameters () :effect (awake))
  (:durative-action move :parameters (?a ?b - room) :duration (= ?duration 5)
    :condition (and (at start (awake)) (at start (at ?a))) :effect (and (at start (not (at ?a))) (at end (at ?b)))))"""
PROBLEM = "(define (problem p) (:domain plansys2) (:objects hall lab - room) (:init (at hall)) (:goal GOAL))"
STEPS = [(0.0, "(wake)", 0.001), (0.01, "(move hall lab)", 5.0)]


def rosplan(output):
    """The last block after a line with `; Time`, up to a line of under two characters. Steps need all their punctuation."""
    lines, is_solved, block = iter(output.splitlines()), False, []
    for line in lines:
        if "; Plan found" in line:
            is_solved = True
        elif "; Time" in line:
            block = list(itertools.takewhile(lambda line: len(line) >= 2, lines))
    steps = [line for line in block if set("[]():") <= set(line)]
    between = lambda line, first, last: line[line.index(first) + 1 : line.index(last)]
    parse = lambda line: (float(line.split(":")[0]), f"({between(line, '(', ')')})", float(between(line, "[", "]")))
    return [parse(line) for line in steps] if is_solved else None


def plansys2(output):
    """Every line after `Solution Found` that is no comment, cut at fixed places. An empty line is a fault."""
    lines = list(itertools.dropwhile(lambda line: "Solution Found" not in line, output.splitlines()))
    steps = []
    for line in (line for line in lines[1:] if line[0] != ";"):
        colon = line.index(":")
        steps.append(
            (float(line[:colon]), line[colon + 2 : line.index(")") + 1], float(line[line.index("[") + 1 : -1]))
        )
    return steps if lines else None


def plan(folder, problem, domain=DOMAIN):
    (folder / "d.pddl").write_text(domain)
    (folder / "p.pddl").write_text(problem)
    command = ["hyplan", "--format", "popf", "d.pddl", "p.pddl"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False).stdout


@pytest.mark.parametrize("reader", [rosplan, plansys2])
def test_each_stack_reads_every_step_and_no_plan_as_none(tmp_path, reader):
    assert reader(plan(tmp_path, PROBLEM.replace("GOAL", "(at lab)"))) == STEPS
    assert reader(plan(tmp_path, PROBLEM.replace("GOAL", "(and (at lab) (at hall))"))) is None


def test_plansys2_can_check_a_domain(tmp_path):
    void = "(define (problem void) (:domain plansys2))"
    assert plansys2(plan(tmp_path, void)) == []
    assert plansys2(plan(tmp_path, void, DOMAIN.replace(":effect (awake)", ":effect (asleep)"))) is None
