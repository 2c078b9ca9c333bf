(define (domain zermelo)
  (:requirements :typing :fluents :time :disjunctive-preconditions)
  (:types island)
  (:functions (x) (y) (heading) (rudder) (speed) (agility) (size) (wind-x) (wind-y) (swirl) (swirl-length)
    (a1 ?i - island) (b1 ?i - island) (c1 ?i - island)
    (a2 ?i - island) (b2 ?i - island) (c2 ?i - island)
    (a3 ?i - island) (b3 ?i - island) (c3 ?i - island))
  (:action steer-left :parameters () :precondition (= (rudder) 0) :effect (assign (rudder) 1))
  (:action steer-right :parameters () :precondition (= (rudder) 0) :effect (assign (rudder) -1))
  (:action straighten :parameters () :precondition (not (= (rudder) 0)) :effect (assign (rudder) 0))
  (:process sail
    :parameters ()
    :effect (and
      (increase (x) (* #t (+ (* (speed) (cos (heading))) (wind-x) (* (swirl) (sin (/ (y) (swirl-length)))))))
      (increase (y) (* #t (+ (* (speed) (sin (heading))) (wind-y) (* (swirl) (cos (/ (x) (swirl-length)))))))
      (increase (heading) (* #t (* (agility) (rudder))))))
  (:constraint at-sea :parameters () :condition (and (>= (x) 0) (<= (x) (size)) (>= (y) 0) (<= (y) (size))))
  (:constraint clear-of
    :parameters (?i - island)
    :condition (or
      (>= (+ (* (a1 ?i) (x)) (* (b1 ?i) (y))) (c1 ?i))
      (>= (+ (* (a2 ?i) (x)) (* (b2 ?i) (y))) (c2 ?i))
      (>= (+ (* (a3 ?i) (x)) (* (b3 ?i) (y))) (c3 ?i)))))
