(define (domain convoys)
  (:requirements :typing :fluents :time)
  (:types convoy junction)
  (:predicates (road ?a ?b - junction) (waiting ?c - convoy ?a - junction) (driving ?c - convoy ?a ?b - junction))
  (:functions (length ?a ?b - junction) (users ?a ?b - junction) (remaining ?c - convoy) (pace))
  (:action depart
    :parameters (?c - convoy ?a ?b - junction)
    :precondition (and (waiting ?c ?a) (road ?a ?b))
    :effect (and (not (waiting ?c ?a)) (driving ?c ?a ?b)
                 (assign (remaining ?c) (length ?a ?b)) (increase (users ?a ?b) 1)))
  (:process drive
    :parameters (?c - convoy ?a ?b - junction)
    :precondition (and (road ?a ?b) (driving ?c ?a ?b))
    :effect (decrease (remaining ?c) (* #t (/ (pace) (* (users ?a ?b) (users ?a ?b))))))
  (:event arrive
    :parameters (?c - convoy ?a ?b - junction)
    :precondition (and (road ?a ?b) (driving ?c ?a ?b) (<= (remaining ?c) 0))
    :effect (and (not (driving ?c ?a ?b)) (waiting ?c ?b) (decrease (users ?a ?b) 1))))
