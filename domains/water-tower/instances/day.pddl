(define (problem day)
  (:domain water-tower)
  (:init
    (= (level) 14) (= (capacity) 30) (= (demand) 2) (= (delivery) 6) (= (power) 3) (= (bill) 0) (= (clock) 0)
    (= (price) 0.3) (at 6 (= (price) 0.1)) (at 10 (= (price) 0.25)))
  (:goal (and (>= (clock) 24) (>= (level) 14)))
  (:metric minimize (bill)))
