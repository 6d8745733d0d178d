package batch

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"testing"
)

func TestWritesShareATripButNotAnError(t *testing.T) {
	for bad, wantTrips := range map[int]int{-1: 2, 3: 2 + 5} {
		var w Writer[int]
		var stored []int
		var callers sync.WaitGroup
		trips := 0
		waiting := func() (n int) {
			w.mu.Lock()
			defer w.mu.Unlock()
			if w.waiting != nil {
				n = len(w.waiting.items)
			}
			return n
		}
		var write func([]int) error
		call := func(item int) {
			if err := w.Write(item, write); (err != nil) != (item == bad) {
				t.Errorf("item %d gets %v", item, err)
			}
		}
		write = func(items []int) error {
			if trips++; trips == 1 { // five more come meanwhile
				for i := range 5 {
					callers.Go(func() { call(i + 1) })
				}
				for waiting() < 5 {
					runtime.Gosched()
				}
			}
			if slices.Contains(items, bad) {
				return errors.New("refused")
			}
			stored = append(stored, items...)
			return nil
		}
		call(0)
		callers.Wait()
		want := slices.DeleteFunc([]int{0, 1, 2, 3, 4, 5}, func(item int) bool { return item == bad })
		if slices.Sort(stored); trips != wantTrips || !slices.Equal(stored, want) {
			t.Errorf("%d trips stored %v", trips, stored)
		}
	}
}
