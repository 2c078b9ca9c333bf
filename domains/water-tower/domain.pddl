; A pump fills a water tower that a town draws on, under a time-of-use tariff. Hours, cubic metres and kW.
(define (domain water-tower)
  (:requirements :fluents :time :negative-preconditions :timed-initial-literals)
  (:predicates (pumping))
  (:functions (level) (capacity) (demand) (delivery) (power) (price) (bill) (clock))
  (:action start-pump :precondition (not (pumping)) :effect (pumping))
  (:action stop-pump :precondition (pumping) :effect (not (pumping)))
  (:process draw :effect (and (decrease (level) (* #t (demand))) (increase (clock) #t)))
  (:process pump
    :precondition (pumping)
    :effect (and (increase (level) (* #t (delivery))) (increase (bill) (* #t (power) (price)))))
  (:constraint in-range :condition (and (>= (level) 0) (<= (level) (capacity)))))
