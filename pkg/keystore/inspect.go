package keystore

import "context"

// OpenAside is Open, except that it does not record a named backend as the
// home's choice. Later opens with Auto are not affected.
func OpenAside(ctx context.Context, home string, want Backend, o Options) (*Store, error) {
	if !want.named() {
		return Open(ctx, home, want, o)
	}
	home, err := prepare(home)
	if err != nil {
		return nil, err
	}
	return newStore(home, want, o)
}
