(define (problem banks-4)
  (:domain tank-farm)
  (:objects rich1 left1 right1 rich2 left2 right2 rich3 left3 right3 rich4 left4 right4 - tank)
  (:init
    (= (level rich1) 0) (= (level left1) 0) (= (level right1) 0) (= (level rich2) 0) (= (level left2) 0)
    (= (level right2) 0) (= (level rich3) 0) (= (level left3) 0) (= (level right3) 0) (= (level rich4) 0)
    (= (level left4) 0) (= (level right4) 0))
  (:goal (and
    (>= (+ (* 3 (level rich1)) (* 2 (level left1)) (* 2 (level right1)) (* 3 (level rich2)) (* 2 (level left2))
    (* 2 (level right2)) (* 3 (level rich3)) (* 2 (level left3)) (* 2 (level right3)) (* 3 (level rich4))
    (* 2 (level left4)) (* 2 (level right4)) ) 60)))
  (:constraints (and
    (always (<= (+ (level left1) (* 3 (level rich1)) (level right1)) 9))
    (always (or (<= (level rich2) 1) (<= (+ (level left2) (level right2)) 2)))
    (always (<= (+ (level left3) (* 3 (level rich3)) (level right3)) 9))
    (always (or (<= (level rich4) 1) (<= (+ (level left4) (level right4)) 2))))))
