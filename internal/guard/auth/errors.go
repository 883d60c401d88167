package auth

import (
	"fmt"
	"math"
	"time"

	"github.com/iris-teams/iris/internal/base/problem"
)

// refuse reports a bad credential. The words reach the caller and the audit
// log, so they never quote any part of it.
func refuse(format string, args ...any) *problem.Error {
	return problem.New(problem.Unauthenticated, format, args...)
}

// uncounted marks a refusal that does not count as a failed attempt, and so never
// becomes a 429. Clients need the 401 to know that they should log in or renew a
// token.
type uncounted struct{ error }

func (b uncounted) Unwrap() error { return b.error }

// refuseUncounted is refuse for a refusal that does not count as a failed attempt.
func refuseUncounted(format string, args ...any) *problem.Error {
	return refuse("%w", uncounted{fmt.Errorf(format, args...)})
}

// unreachable fails closed for a credential that cannot be checked now.
func unreachable(party string, cause error) *problem.Error {
	return problem.Private(problem.Unauthenticated, "%s is unavailable: %w", party, uncounted{cause}).
		Saying("%s is unavailable, so the credential cannot be checked; try again later", party)
}

type retryAfter time.Duration

func (r retryAfter) RetryAfter() time.Duration { return time.Duration(r) }

func (r retryAfter) Error() string {
	return fmt.Sprintf("try again in %s", time.Duration(r))
}

func tooMany(wait time.Duration, what string) error {
	whole := time.Duration(math.Ceil(wait.Seconds())) * time.Second
	return problem.New(problem.Limited, "%s; %w", what, retryAfter(whole))
}
