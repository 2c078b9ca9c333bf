(define (problem triangle)
  (:domain zermelo)
  (:objects i1 - island)
  (:init
    (= (x) 1200) (= (y) 1200) (= (heading) 0.7) (= (rudder) 0) (= (speed) 5) (= (agility) 0.005) (= (size) 10000)
    (= (wind-x) 0.6) (= (wind-y) -0.5) (= (swirl) 1.2) (= (swirl-length) 2000) (= (a1 i1) 0.3511)
    (= (b1 i1) -0.9363) (= (c1 i1) -1580) (= (a2 i1) 0.6402) (= (b2 i1) 0.7682) (= (c2 i1) 8258) (= (a3 i1) -0.9701)
    (= (b3 i1) 0.2425) (= (c3 i1) -2668))
  (:goal (and
    (>= (x) 8000) (<= (x) 9000) (>= (y) 8000) (<= (y) 9000))))
