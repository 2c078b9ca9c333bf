; Without week.csv, the price is flat and the vans stay in the yard.
(define (problem week)
  (:domain van-yard)
  (:objects red green blue - van)
  (:init
    (= (connection) 45) (= (workshop) 4) (= (price) 0.25) (= (bill) 0)
    (parked red) (= (energy red) 40) (= (draw red) 0)
    (parked green) (= (energy green) 55) (= (draw green) 0)
    (parked blue) (= (energy blue) 30) (= (draw blue) 0)
    (at 168 (week-over)))
  (:goal (and (week-over) (forall (?v - van) (>= (energy ?v) 50))))
  (:metric minimize (bill)))
