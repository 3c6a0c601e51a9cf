package auth

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"sync"

	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"vtpe/server/internal/tree"
)

// decoy is checked when there is no such user, so that the time of a refusal
// does not tell which names exist.
var decoy = sync.OnceValue(func() string {
	hash, _ := bcrypt.GenerateFromPassword([]byte(rand.Text()), bcrypt.DefaultCost)
	return string(hash)
})

// Identity is the caller of an RPC or an HTTP request.
type Identity struct {
	Name     string // empty if unknown
	CanWrite bool
}

// Authenticator checks callers against the configured users.
type Authenticator struct {
	exposed            string
	clientCertificates bool

	hashing  chan struct{} // one bcrypt at a time, so that guessing cannot starve routing
	key      []byte
	verified sync.Map // user name → the HMAC of the hash and password that last matched
}

// New takes the name of a listener that other hosts can reach, if there is one,
// and whether every caller needs a client certificate.
func New(exposed string, clientCertificates bool) *Authenticator {
	return &Authenticator{
		exposed: exposed, clientCertificates: clientCertificates,
		hashing: make(chan struct{}, 1), key: []byte(rand.Text()),
	}
}

// Open reports whether anyone who can connect is let in.
func (a *Authenticator) Open(root *tree.Node) bool {
	return !a.clientCertificates && len(users(root)) == 0
}

// LacksCertificate reports whether a caller needs a client certificate and has
// shown none.
func (a *Authenticator) LacksCertificate(c Credentials) bool {
	return a.clientCertificates && !c.certified
}

// Authenticate identifies a caller under the configuration root.
// The error is a gRPC status; beside it, Name is set only if that user exists.
func (a *Authenticator) Authenticate(ctx context.Context, root *tree.Node, c Credentials) (Identity, error) {
	if a.LacksCertificate(c) {
		return Identity{}, status.Error(codes.Unauthenticated, "a client certificate is required")
	}
	name, password, certified := c.name, c.password, c.commonName
	if len(users(root)) == 0 {
		return Identity{certified, true}, nil // Admit has seen to it that this is safe
	}
	if password == "" && certified != "" && (name == "" || name == certified) {
		user, _ := root.Find(userList(), []string{certified})
		if user == nil {
			return Identity{}, status.Errorf(codes.Unauthenticated, "the certificate's name %.64q is not a user", certified)
		}
		return Identity{certified, isAdmin(user)}, nil
	}
	if name == "" || password == "" {
		return Identity{}, status.Error(codes.Unauthenticated, "a username and password are required")
	}

	var id Identity
	var hash string
	user, _ := root.Find(userList(), []string{name})
	if user != nil {
		id.Name = name
		hash, _ = user.Value(hashLeaf()).(string)
	}
	switch ok, err := a.verify(ctx, name, password, hash); {
	case err != nil:
		return id, status.FromContextError(err).Err()
	case !ok:
		return id, status.Error(codes.Unauthenticated, "wrong username or password")
	}
	return Identity{name, isAdmin(user)}, nil
}

// verify remembers a success, because clients send the password with each request.
func (a *Authenticator) verify(ctx context.Context, name, password, hash string) (bool, error) {
	mac := hmac.New(sha256.New, a.key)
	mac.Write([]byte(hash + "\x00" + password))
	proof := mac.Sum(nil)
	remembered := func() bool {
		known, ok := a.verified.Load(name)
		return ok && hmac.Equal(known.([]byte), proof)
	}
	if remembered() {
		return true, nil
	}
	select {
	case a.hashing <- struct{}{}:
		defer func() { <-a.hashing }()
	case <-ctx.Done():
		return false, ctx.Err()
	}
	if remembered() { // by a request that was ahead in the queue
		return true, nil
	}
	if hash == "" {
		hash = decoy()
	}
	ok := bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) == nil
	if ok {
		a.verified.Store(name, proof)
	}
	return ok, nil
}
