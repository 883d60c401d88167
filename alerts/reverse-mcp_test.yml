# promtool test rules alerts/reverse-mcp_test.yml
rule_files: [reverse-mcp.yml]
evaluation_interval: 30s
tests:
  - name: failed authentications add up across reasons, and must last
    interval: 30s
    input_series:
      - {series: 'iris_reverse_mcp_auth_failures_total{team="noisy",reason="a"}', values: 0x20 3+3x19 60x20}
      - {series: 'iris_reverse_mcp_auth_failures_total{team="noisy",reason="b"}', values: 0x20 3+3x19 60x20}
      - {series: 'iris_reverse_mcp_auth_failures_total{team="calm",reason="a"}', values: 0+2x60}
    alert_rule_test:
      - {eval_time: 14m, alertname: ReverseMcpAuthFailureSpike}
      - eval_time: 18m
        alertname: ReverseMcpAuthFailureSpike
        exp_alerts:
          - exp_labels: {team: noisy, severity: warning}
            exp_annotations:
              summary: High auth failure rate for noisy
              description: Authentication at the door of noisy fails 0.2 times a second
      - {eval_time: 25m, alertname: ReverseMcpAuthFailureSpike}

  - name: a first burst of refused calls counts, across tools
    interval: 30s
    input_series:
      - {series: 'iris_reverse_mcp_authz_failures_total{team="noisy",tool="a"}', values: 0x39 3x40}
      - {series: 'iris_reverse_mcp_authz_failures_total{team="noisy",tool="b"}', values: 0x39 3x40}
      - {series: 'iris_reverse_mcp_authz_failures_total{team="calm",tool="a"}', values: 0x39 4x40}
    alert_rule_test:
      - {eval_time: 19m, alertname: ReverseMcpAuthzViolations}
      - eval_time: 20m
        alertname: ReverseMcpAuthzViolations
        exp_alerts:
          - exp_labels: {team: noisy, severity: warning}
            exp_annotations:
              summary: Repeated authz failures for noisy
              description: The rules of noisy refused 6 calls in 15 minutes
      - {eval_time: 36m, alertname: ReverseMcpAuthzViolations}

  - name: calls over the rate limit
    interval: 30s
    input_series:
      - {series: 'iris_reverse_mcp_rate_limit_violations_total{team="noisy"}', values: 0x39 4x40}
      - {series: 'iris_reverse_mcp_rate_limit_violations_total{team="calm"}', values: 0x39 2x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: ReverseMcpRateLimitAbuse
        exp_alerts:
          - exp_labels: {team: noisy, severity: critical}
            exp_annotations:
              summary: Rate limit abuse by noisy
              description: noisy made 4 calls over its rate limit in 10 minutes
      - {eval_time: 31m, alertname: ReverseMcpRateLimitAbuse}

  - name: a lost tunnel alerts, a blip or a sleeping team does not
    interval: 1m
    input_series:
      - {series: 'iris_reverse_mcp_active_tunnels{team="lost"}', values: 1 0x7 1x5}
      - {series: 'iris_reverse_mcp_active_tunnels{team="blip"}', values: 1 0 0 1 0 0 0 1x6}
      - {series: 'iris_reverse_mcp_active_tunnels{team="asleep"}', values: 1 0 stale}
    alert_rule_test:
      - {eval_time: 5m, alertname: ReverseMcpTunnelDown}
      - eval_time: 6m
        alertname: ReverseMcpTunnelDown
        exp_alerts:
          - exp_labels: {team: lost, severity: warning}
            exp_annotations:
              summary: Reverse MCP tunnel down for lost
              description: iris has not been able to reconnect to lost for 5 minutes
      - {eval_time: 10m, alertname: ReverseMcpTunnelDown}
