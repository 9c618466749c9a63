# yaml-language-server: $schema=../schemas/model.schema.json
# Half a minute of more work than the servers can do. The backlog outlasts the spike, and with retries it never ends.
name: Traffic spike

params:
  load: 12/s

nodes:
  client:
    type: delay
    calls: {node: api, timeout: 20s}
  api: {servers: 4, service_time: 200ms}        # can do 20/s

arrivals:
  client: $load

timeline:
  start: steady
  periods:
    - {for: 30s, name: before}
    - {for: 30s, name: spike, set: {load: 26/s}}
    - {for: 30s, name: aftermath}
    - {for: 90s, name: later}

expect:                                         # in every period
  - system.response_time < 8s
  - system.loss_probability < 1%                # a request that times out is quick, but lost

scenarios:
  retries:                                      # three attempts each make 36/s, and api serves the abandoned ones too
    set: {client.calls.timeout: 2s, client.calls.retries: 2}
    expect: []                                  # it is here to show the failure
