package auth

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"hash/maphash"
	"net/netip"
	"sync"

	"golang.org/x/crypto/bcrypt"
)

const (
	lanes       = 256
	maxVerdicts = 4096 // of each kind; past that they are forgotten, and reached again
)

// decoy is checked when there is no such user, so that the time of a refusal
// does not tell which names exist.
var decoy = sync.OnceValue(func() string {
	hash, _ := bcrypt.GenerateFromPassword([]byte(rand.Text()), bcrypt.DefaultCost)
	return string(hash)
})

// A verifier checks passwords, which is slow by design, for clients that send
// theirs with every request:
//
//	a verdict that is remembered → the lane of the client's address → bcrypt
//
// One password is hashed at a time, so guessing cannot starve routing. Only one
// request from each lane waits for that, as in stochastic fair queueing, so a
// guesser holds up a client in another lane by one hash.
type verifier struct {
	compare func(hash, password []byte) error
	key     []byte
	seed    maphash.Seed
	lanes   [lanes]turn
	hashing turn

	mu       sync.Mutex
	verdicts map[bool]map[attempt]bool // apart, so that refusals cannot push out what was accepted
}

// An attempt is the HMAC of all that a verdict is about. That includes the client's
// address: otherwise a guess from anywhere could be tried against what is
// remembered, without waiting its turn.
type attempt [sha256.Size]byte

// A turn is a lock whose waiters are served in order, and may give up.
type turn chan struct{}

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) release() { <-t }

func newVerifier() *verifier {
	v := &verifier{
		compare: bcrypt.CompareHashAndPassword, key: []byte(rand.Text()), seed: maphash.MakeSeed(),
		hashing: make(turn, 1), verdicts: map[bool]map[attempt]bool{true: {}, false: {}},
	}
	for i := range v.lanes {
		v.lanes[i] = make(turn, 1)
	}
	return v
}

func (v *verifier) laneOf(client netip.Addr) turn {
	return v.lanes[maphash.Comparable(v.seed, client)%lanes]
}

// verify takes the empty hash for a user who has none, or does not exist.
func (v *verifier) verify(ctx context.Context, c Credentials, hash string) (bool, error) {
	mac := hmac.New(sha256.New, v.key)
	fmt.Fprintf(mac, "%q%q%q%q", c.from, c.name, c.password, hash)
	a := attempt(mac.Sum(nil))
	if ok, known := v.recall(a); known {
		return ok, nil
	}
	lane := v.laneOf(c.from)
	if err := lane.take(ctx); err != nil {
		return false, err
	}
	defer lane.release()
	if ok, known := v.recall(a); known { // from a request that was ahead in the lane
		return ok, nil
	}
	if err := v.hashing.take(ctx); err != nil {
		return false, err
	}
	defer v.hashing.release()
	if hash == "" {
		hash = decoy()
	}
	ok := v.compare([]byte(hash), []byte(c.password)) == nil
	v.remember(a, ok)
	return ok, nil
}

func (v *verifier) recall(a attempt) (ok, known bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	ok = v.verdicts[true][a]
	return ok, ok || v.verdicts[false][a]
}

func (v *verifier) remember(a attempt, ok bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.verdicts[ok]) >= maxVerdicts {
		clear(v.verdicts[ok])
	}
	v.verdicts[ok][a] = true
}
