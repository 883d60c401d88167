//go:build unix

package secretservice

import "syscall"

// Freeze makes every call to the keychain hang, as an unanswered prompt does.
func (s *Service) Freeze() {
	s.t.Helper()
	pid := s.keyring.Process.Pid
	s.must(syscall.Kill(pid, syscall.SIGSTOP))
	_, err := syscall.Wait4(pid, nil, syscall.WUNTRACED, nil)
	s.must(err)
}

// Thaw undoes Freeze.
func (s *Service) Thaw() {
	s.t.Helper()
	s.must(s.keyring.Process.Signal(syscall.SIGCONT))
}
