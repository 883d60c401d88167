package store

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
)

func TestCallersWhoWaitShareABatchAndItsResult(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var batches [][]int
		failed, full := errors.New("failed"), errors.New("full")
		b := NewBatcher(func(items []int) error {
			batches = append(batches, slices.Sorted(slices.Values(items)))
			return failed
		}, 3, full)
		var callers sync.WaitGroup
		overflow := b.Between(func() error {
			for i := range 3 {
				callers.Go(func() {
					if err := b.Do(i); !errors.Is(err, failed) {
						t.Errorf("caller %d: got %v", i, err)
					}
				})
			}
			synctest.Wait()
			return b.Do(3)
		})
		callers.Wait()
		if !errors.Is(overflow, full) || len(batches) != 1 || !slices.Equal(batches[0], []int{0, 1, 2}) {
			t.Errorf("ran %v, and the caller over the limit got %v", batches, overflow)
		}
	})
}
