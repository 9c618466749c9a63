# yaml-language-server: $schema=../schemas/model.schema.json
# Three machines with little room between them. When the mill is down, the saw fills the rack and has to stop,
# and the washer runs dry. The saw then looks full, but it is the mill that limits the line.
name: Production line
time_unit: min

params:
  orders: 19/h
  rack: 2                                      # parts that can wait in front of the mill

nodes:
  saw:
    service_time: {mean: 2 min, cv: 0.2}
    breakdowns: {uptime: 2 h, repair: 6 min}   # blade changes
    capacity: 20                               # orders beyond these go to a subcontractor
  mill:
    service_time: {mean: 2.1 min, cv: 0.3}
    capacity: $rack + 1                        # the part on the machine counts too
    when_full: block                           # the saw keeps a cut part until there is room
    breakdowns: {uptime: 90 min, repair: 12 min}
  washer:
    service_time: {mean: 1.8 min, cv: 0.3}
    capacity: 2
    when_full: block
    breakdowns: {uptime: 3 h, repair: 10 min}

arrivals:
  saw: $orders

routing:
  saw: mill
  mill: washer

expect:
  - system.loss_probability < 2%
  - saw.blocked < 20%

scenarios:
  quick-repairs:                               # spares are kept beside the mill
    set: {mill.breakdowns.repair: 5 min}
    expect: [system.response_time < 16 min]
