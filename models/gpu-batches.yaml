# yaml-language-server: $schema=../schemas/model.schema.json
# A GPU needs little longer for 32 requests than for one. It is nearly always busy, yet far from its limit,
# because its batches grow with the load.
name: GPU inference

params:
  load: 500/s

nodes:
  gpu:
    service_time: {mean: 12ms, cv: 0.1}        # for a batch of any size,
    batch:
      per_job: 0.5ms                           # and this for each request in it
      max: 32
      min: 8                                   # wait for so many,
      timeout: 5ms                             # but no longer than this

arrivals:
  gpu: $load

expect:
  - system.response_time_p99 < 50ms

scenarios:
  peak: {set: {load: 800/s}, expect: [system.response_time_p99 < 75ms]}
  night: {set: {load: 40/s}, expect: [gpu.utilization < 50%]}
