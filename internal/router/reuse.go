package router

import (
	"reflect"
	"sync"

	"vtpe/fib"
	"vtpe/gen"
	"vtpe/internal/router/intent"
)

// lastRead spares Apply the reading that Check has just done. A tree never changes.
type lastRead struct {
	mu     sync.Mutex
	root   *gen.Root
	intent *intent.Intent
}

func (l *lastRead) read(root *gen.Root) (*intent.Intent, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if root != l.root {
		next, err := intent.Read(root)
		if err != nil {
			return nil, err
		}
		l.root, l.intent = root, next
	}
	return l.intent, nil
}

// lastConfigured spares the FIB a plan of every kernel object when an edit concerns none.
type lastConfigured struct{ config *fib.Config }

func (l *lastConfigured) configure(f *fib.FIB, c *fib.Config) error {
	if reflect.DeepEqual(c, l.config) {
		return nil
	}
	l.config = nil
	err := f.Configure(*c)
	if err == nil {
		l.config = c
	}
	return err
}
