# Prometheus rules for iris. The daemon evaluates the same four by itself.
# Each sums over a team, so spreading attempts across tools or reasons hides nothing.
groups:
  - name: reverse_mcp_security
    interval: 30s
    rules:
      - alert: ReverseMcpAuthFailureSpike
        expr: sum without (reason) (rate(iris_reverse_mcp_auth_failures_total[5m])) > 0.1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "High auth failure rate for {{ $labels.team }}"
          description: 'Authentication at the door of {{ $labels.team }} fails {{ $value | printf "%.1f" }} times a second'

      - alert: ReverseMcpAuthzViolations
        expr: sum without (tool) (increase(iris_reverse_mcp_authz_failures_total[15m])) > 5
        labels:
          severity: warning
        annotations:
          summary: "Repeated authz failures for {{ $labels.team }}"
          description: 'The rules of {{ $labels.team }} refused {{ $value | printf "%.0f" }} calls in 15 minutes'

      - alert: ReverseMcpRateLimitAbuse
        expr: increase(iris_reverse_mcp_rate_limit_violations_total[10m]) > 3
        labels:
          severity: critical
        annotations:
          summary: "Rate limit abuse by {{ $labels.team }}"
          description: '{{ $labels.team }} made {{ $value | printf "%.0f" }} calls over its rate limit in 10 minutes'

      # A team that sleeps has no series, so it never matches.
      - alert: ReverseMcpTunnelDown
        expr: iris_reverse_mcp_active_tunnels == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Reverse MCP tunnel down for {{ $labels.team }}"
          description: "iris has not been able to reconnect to {{ $labels.team }} for 5 minutes"
