# Two teams
settings:
  httpPort: ${IRIS_TEST_PORT:-1700} # the operator port
  idleTimeout: 60000

teams:
  # This machine
  team-production:
    path: shop
    description: "Café ☕: the shop"
    color: '#61DAFB'
    grantPermission: false
    idleTimeout: 1h30m
    allowedTools: Read, Bash(echo a, b)
    appendSystemPrompt: |
      Be brief.
        # not a comment
    env: {ZIP: 007, V: 1.10}
    trustedCallers: [inanna]

  team-inanna:
    remote: ssh inanna
    path: ~/src/app
    remoteOptions:
      identity: ~/.ssh/id
      connectTimeout: 5000
      serverAliveInterval: 30
      extraSshArgs: [-J, bastion]
    enableReverseMcp: true
    reverseMcpRateLimit: {points: 5, blockDuration: 0}
    reverseMcpPermissions:
      allowedTools:
        - team_*
        - send_message # and its reply
      deniedTools: [mcp__iris__team_sleep]
      allowedTargets: ["*"]
      deniedTargets: [${IRIS_TEST_DENIED:-production}]
