// Package batch lets writes that come together share one trip to the disk. Unlike bbolt's own
// Batch, it never makes a lone write wait.
package batch

import "sync"

// A Writer is safe for concurrent use. The zero Writer is ready.
type Writer[T any] struct {
	writing sync.Mutex

	mu      sync.Mutex
	waiting *group[T]
}

type group[T any] struct {
	items []T
	once  sync.Once
	err   error
}

// Write returns once write has been called with item, and with any others that came while
// the last write was under way. Write must store all or nothing: if it fails, each caller
// tries its own item alone, so that it gets its own error.
func (w *Writer[T]) Write(item T, write func([]T) error) error {
	w.mu.Lock()
	if w.waiting == nil {
		w.waiting = &group[T]{}
	}
	g := w.waiting
	g.items = append(g.items, item)
	w.mu.Unlock()

	g.once.Do(func() {
		w.writing.Lock()
		defer w.writing.Unlock()
		w.mu.Lock()
		w.waiting = nil
		w.mu.Unlock()
		g.err = write(g.items)
	})
	if g.err == nil || len(g.items) == 1 {
		return g.err
	}
	w.writing.Lock()
	defer w.writing.Unlock()
	return write([]T{item})
}
