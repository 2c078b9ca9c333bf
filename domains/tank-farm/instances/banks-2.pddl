(define (problem banks-2)
  (:domain tank-farm)
  (:objects rich1 left1 right1 rich2 left2 right2 - tank)
  (:init
    (= (level rich1) 0) (= (level left1) 0) (= (level right1) 0) (= (level rich2) 0) (= (level left2) 0)
    (= (level right2) 0))
  (:goal (and
    (>= (+ (* 3 (level rich1)) (* 2 (level left1)) (* 2 (level right1)) (* 3 (level rich2)) (* 2 (level left2))
    (* 2 (level right2)) ) 30)))
  (:constraints (and
    (always (<= (+ (level left1) (* 3 (level rich1)) (level right1)) 9))
    (always (or (<= (level rich2) 1) (<= (+ (level left2) (level right2)) 2))))))
