package oauth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/iris-teams/iris/internal/base/plain"
	"github.com/iris-teams/iris/pkg/keystore"
)

const (
	partSize = 2000 // a keystore's secret holds 2,048 bytes, and one token may be longer
	maxParts = 24
)

// Keystore is where logins are kept. Get returns keystore.ErrNotFound for a
// secret that is not there.
type Keystore interface {
	Get(ctx context.Context, name string) (string, error)
	Set(ctx context.Context, name, secret string) error
	Delete(ctx context.Context, name string) error
}

// store keeps one upstream's login as JSON, cut into parts. Each save writes its
// parts to whichever of the slots "a" and "b" is not in use, and then writes the
// slot and the count to the index. A crash therefore leaves the old login or the new
// one, never a mix.
type store struct {
	keys     Keystore
	upstream string
}

func (s store) index() string { return "upstream-login:" + s.upstream }

func (s store) part(slot string, i int) string { return s.index() + ":" + slot + strconv.Itoa(i) }

// readIndex returns no parts if there is no login.
func (s store) readIndex(ctx context.Context) (slot string, parts int, err error) {
	text, err := s.keys.Get(ctx, s.index())
	if err != nil && !errors.Is(err, keystore.ErrNotFound) {
		return "", 0, err
	}
	_, _ = fmt.Sscan(text, &slot, &parts)
	return slot, min(parts, maxParts), nil
}

// load returns nil if there is no login, or only a damaged one, which the next
// sign-in replaces.
func (s store) load(ctx context.Context) (*login, error) {
	slot, parts, err := s.readIndex(ctx)
	if err != nil {
		return nil, err
	}
	var text []byte
	for i := range parts {
		part, err := s.keys.Get(ctx, s.part(slot, i))
		if err != nil && !errors.Is(err, keystore.ErrNotFound) {
			return nil, err
		}
		text = append(text, part...)
	}
	var l *login
	if json.Unmarshal(text, &l) != nil {
		l = nil
	}
	return l, nil
}

func (s store) save(ctx context.Context, l *login) error {
	data, err := json.Marshal(l)
	if err != nil {
		return err
	}
	old, _, err := s.readIndex(ctx)
	if err != nil {
		return err
	}
	slot, other := "a", "b"
	if old == slot {
		slot, other = other, slot
	}
	parts := 0
	for text := string(data); text != ""; parts++ {
		if parts == maxParts {
			return errors.New("the tokens are too large to store")
		}
		part := plain.Cut(text, partSize, "")
		if err := s.keys.Set(ctx, s.part(slot, parts), part); err != nil {
			return err
		}
		text = text[len(part):]
	}
	if err := s.keys.Set(ctx, s.index(), slot+" "+strconv.Itoa(parts)); err != nil {
		return err
	}
	_ = s.clear(ctx, other) // what is left is overwritten by the next save, or removed by a logout
	return nil
}

func (s store) remove(ctx context.Context) error {
	if err := s.keys.Delete(ctx, s.index()); err != nil {
		return err
	}
	return errors.Join(s.clear(ctx, "a"), s.clear(ctx, "b"))
}

// clear deletes a slot's parts from the last to the first, so that any that a
// failure leaves are found the next time.
func (s store) clear(ctx context.Context, slot string) error {
	parts := 0
	for ; parts < maxParts; parts++ {
		if _, err := s.keys.Get(ctx, s.part(slot, parts)); errors.Is(err, keystore.ErrNotFound) {
			break
		} else if err != nil {
			return err
		}
	}
	for parts--; parts >= 0; parts-- {
		if err := s.keys.Delete(ctx, s.part(slot, parts)); err != nil {
			return err
		}
	}
	return nil
}
