package rtnl

import "testing"

func TestALostEventWakesTheReaderWithOverflow(t *testing.T) {
	w := &Watcher{wake: make(chan struct{}, 1), events: Events{Rules: true}}
	w.record(nil, true)
	if len(w.Ready()) != 1 {
		t.Error("the reader was not woken")
	}
	if e := w.Take(); !e.Overflow || !e.TouchLink(7) {
		t.Errorf("took %+v", e)
	}
	if e := w.Take(); e.Overflow {
		t.Errorf("took %+v again", e)
	}
}
