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
	queueCount = 256
	maxCached  = 4096 // of each kind; past that the cache is cleared
)

// dummyHash is checked when there is no such user, so that the time of a refusal
// does not tell which names exist.
var dummyHash = sync.OnceValue(func() string {
	hash, _ := bcrypt.GenerateFromPassword([]byte(rand.Text()), bcrypt.DefaultCost)
	return string(hash)
})

// A verifier checks passwords, which is slow by design, for clients that send
// theirs with every request:
//
//	the cache of results → the queue of the client's address → bcrypt
//
// One password is hashed at a time, so guessing cannot starve routing. Only one
// request from each queue waits for that, as in stochastic fair queueing, so a
// guesser delays a client in another queue by one hash.
type verifier struct {
	compare func(hash, password []byte) error
	key     []byte
	seed    maphash.Seed
	queues  [queueCount]fifoLock
	hashing fifoLock

	mu    sync.Mutex
	cache map[bool]map[cacheKey]bool // by result, so that refusals cannot evict what was accepted
}

// A cacheKey is the HMAC of all that a result depends on. That includes the client's
// address: otherwise a guess from anywhere could be tried against the
// cache, without waiting its turn.
type cacheKey [sha256.Size]byte

// A fifoLock is a lock whose waiters are served in order, and may give up.
type fifoLock chan struct{}

func (t fifoLock) acquire(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t fifoLock) release() { <-t }

func newVerifier() *verifier {
	v := &verifier{
		compare: bcrypt.CompareHashAndPassword, key: []byte(rand.Text()), seed: maphash.MakeSeed(),
		hashing: make(fifoLock, 1), cache: map[bool]map[cacheKey]bool{true: {}, false: {}},
	}
	for i := range v.queues {
		v.queues[i] = make(fifoLock, 1)
	}
	return v
}

func (v *verifier) queueOf(client netip.Addr) fifoLock {
	return v.queues[maphash.Comparable(v.seed, client)%queueCount]
}

// verify takes the empty hash for a user who has none, or does not exist.
func (v *verifier) verify(ctx context.Context, c Credentials, hash string) (bool, error) {
	mac := hmac.New(sha256.New, v.key)
	fmt.Fprintf(mac, "%q%q%q%q", c.from, c.name, c.password, hash)
	a := cacheKey(mac.Sum(nil))
	if ok, known := v.cached(a); known {
		return ok, nil
	}
	queue := v.queueOf(c.from)
	if err := queue.acquire(ctx); err != nil {
		return false, err
	}
	defer queue.release()
	if ok, known := v.cached(a); known { // from a request that was ahead in the queue
		return ok, nil
	}
	if err := v.hashing.acquire(ctx); err != nil {
		return false, err
	}
	defer v.hashing.release()
	if hash == "" {
		hash = dummyHash()
	}
	ok := v.compare([]byte(hash), []byte(c.password)) == nil
	v.addToCache(a, ok)
	return ok, nil
}

func (v *verifier) cached(a cacheKey) (ok, known bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	ok = v.cache[true][a]
	return ok, ok || v.cache[false][a]
}

func (v *verifier) addToCache(a cacheKey, ok bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.cache[ok]) >= maxCached {
		clear(v.cache[ok])
	}
	v.cache[ok][a] = true
}
