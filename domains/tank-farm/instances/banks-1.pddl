(define (problem banks-1)
  (:domain tank-farm)
  (:objects rich1 left1 right1 - tank)
  (:init
    (= (level rich1) 0) (= (level left1) 0) (= (level right1) 0))
  (:goal (and
    (>= (+ (* 3 (level rich1)) (* 2 (level left1)) (* 2 (level right1)) ) 15)))
  (:constraints (and
    (always (<= (+ (level left1) (* 3 (level rich1)) (level right1)) 9)))))
