//go:build !linux && !darwin

package apiserver

import "net"

// Here the peer is unknown, and only the environment tells a team's processes apart.
func peerPID(net.Conn) int { return 0 }
