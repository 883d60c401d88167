package auth

import (
	"fmt"
	"math"
	"time"

	"github.com/iris-teams/iris/internal/problem"
)

// refuse reports a bad credential. The words reach the caller and the audit
// log, so they never quote any part of it.
func refuse(format string, args ...any) *problem.Error {
	return problem.New(problem.Unauthenticated, format, args...)
}

// blameless marks a refusal that is no failed attempt, and so never becomes a
// 429: clients need the 401 to know that they should log in or renew a token.
type blameless struct{ error }

func (b blameless) Unwrap() error { return b.error }

func excuse(format string, args ...any) *problem.Error {
	return refuse("%w", blameless{fmt.Errorf(format, args...)})
}

// unreachable fails closed for a credential that cannot be checked now.
func unreachable(party string, cause error) *problem.Error {
	return problem.Private(problem.Unauthenticated, "%s is unavailable: %w", party, blameless{cause}).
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
