# yaml-language-server: $schema=../schemas/model.schema.json
# Half idle, and one backlog away from an outage: abandoned attempts are still served while their retries arrive.
name: Retry storm

nodes:
  client:
    type: delay
    calls: {node: api, timeout: 1s, retries: 3, backoff: 100ms, backoff_factor: 2}
  api:
    servers: 8
    service_time: 40ms

arrivals:
  client: 100/s

expect:
  - system.response_time_p99 < 250ms

scenarios:
  tight-timeout:                                # cancelling keeps even this from a storm
    set: {client.calls.timeout: 150ms, client.calls.cancel: true}
    expect: [system.loss_probability < 0.1%]
