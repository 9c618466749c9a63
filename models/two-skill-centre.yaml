# yaml-language-server: $schema=../schemas/model.schema.json
# Juniors take only sales calls, and take longer over them. Seniors take both kinds.
# Of the callers who hang up, four in ten try again later, and so add to the load.
name: Centre with two skills
time_unit: s

params:
  sales: 120 calls/hour
  support: 60 calls/hour

nodes:
  agents:
    teams:                                     # a call goes to the first team that is free and serves it
      juniors: {servers: 6, speed: 0.8, serves: [sales]}
      seniors: {servers: 8}
    operations:
      sales: {service_time: {distribution: lognormal, mean: 3 min, cv: 0.7}}
      support: {service_time: {distribution: lognormal, mean: 4 min, cv: 0.7}}
    patience: {distribution: lognormal, mean: 90 s, cv: 0.8}
    overflow: {redial: 40%}
    shrinkage: 30%                             # breaks, training and leave
  redial: {type: delay, service_time: {mean: 5 min, cv: 1}}

arrivals:
  agents.sales: $sales
  agents.support: $support

routing:                                       # for redials that keep their own kind, use a class for each
  redial: {agents.sales: 45%, agents.support: 55%}

expect:
  - agents.service_level(20s) >= 80%
  - agents.occupancy < 85%
  - system.loss_probability < 5%               # callers who never get through

scenarios:
  cross-trained:
    set: {agents.juniors.serves: [sales, support]}
    expect: [agents.support.service_level(20s) >= 80%]
