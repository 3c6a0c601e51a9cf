package auth

import (
	"bytes"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc/peer"
)

var (
	here  = netip.MustParseAddr("192.0.2.1")
	there = netip.MustParseAddr("192.0.2.2")
)

// recorder is a verifier for which a password is its own hash, and which notes each that it hashes.
type recorder struct {
	*verifier
	t      *testing.T
	hashed []string
}

func newRecorder(t *testing.T) *recorder {
	r := &recorder{verifier: newVerifier(), t: t}
	r.compare = func(hash, password []byte) error {
		r.hashed = append(r.hashed, string(password))
		if !bytes.Equal(hash, password) {
			return errors.New("wrong")
		}
		return nil
	}
	return r
}

func (r *recorder) try(from netip.Addr, name, password, hash string) {
	ok, err := r.verify(r.t.Context(), Credentials{from: from, name: name, password: password}, hash)
	if err != nil || ok != (password == hash) {
		r.t.Errorf("%s with %q, whose password is %q: %v, %v", name, password, hash, ok, err)
	}
}

func TestAnAttemptIsHashedOnce(t *testing.T) {
	r := newRecorder(t)
	for i, c := range []struct {
		about                string
		from                 netip.Addr
		name, password, hash string
	}{
		{"the right password", here, "ops", "right", "right"},
		{"a wrong one", here, "ops", "wrong", "right"},
		{"the right one from elsewhere", there, "ops", "right", "right"},
		{"the old one after a change", here, "ops", "right", "wrong"},
		{"the one that has become right", here, "ops", "wrong", "wrong"},
		{"no such user", here, "nobody", "wrong", ""},
		{"another, who must take as long", here, "no one", "wrong", ""},
	} {
		for range 3 {
			r.try(c.from, c.name, c.password, c.hash)
		}
		if len(r.hashed) != i+1 {
			t.Fatalf("%s, three times: hashed %d times", c.about, len(r.hashed)-i)
		}
	}
}

func TestGuessesAreForgottenAndWhatWasAcceptedIsNot(t *testing.T) {
	r := newRecorder(t)
	r.try(here, "ops", "right", "right")
	for i := range 2 * maxCached {
		r.try(here, "ops", strconv.Itoa(i), "right")
	}
	r.hashed = nil
	r.try(here, "ops", "right", "right")
	if kept := len(r.cache[false]); kept > maxCached || len(r.hashed) > 0 {
		t.Errorf("%d refusals are kept, and %q is hashed again", kept, r.hashed)
	}
}

func TestAGuesserHoldsUpAnotherClientByOneHash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, operator := newRecorder(t), there
		for r.queueOf(operator) == r.queueOf(here) {
			operator = operator.Next()
		}
		r.hashing <- struct{}{} // until all are waiting
		var requests sync.WaitGroup
		for i := range 100 {
			requests.Go(func() { r.try(here, "ops", strconv.Itoa(i), "right") })
		}
		synctest.Wait()
		requests.Go(func() { r.try(operator, "ops", "right", "right") })
		synctest.Wait()
		r.hashing.release()
		requests.Wait()
		if ahead := slices.Index(r.hashed, "right"); ahead != 1 {
			t.Errorf("the operator waited for %d guesses", ahead)
		}
	})
}

func TestAClientIsKnownByItsAddressWithoutThePort(t *testing.T) {
	for remote, want := range map[string]netip.Addr{"192.0.2.1:1024": here, "192.0.2.1:1025": here, "@": {}} {
		if got := FromHTTP(&http.Request{RemoteAddr: remote}).from; got != want {
			t.Errorf("HTTP from %s: %v", remote, got)
		}
	}
	ctx := peer.NewContext(t.Context(), &peer.Peer{Addr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(here, 1024))})
	if got := FromRPC(ctx).from; got != here {
		t.Errorf("an RPC from %v: %v", here, got)
	}
}
