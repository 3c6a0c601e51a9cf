package auth

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"net/http"
	"sync"

	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"vtpe/server/internal/tree"
)

// decoy is checked when there is no such user, so that the time of a refusal
// does not tell which names exist.
var decoy = sync.OnceValue(func() string {
	hash, _ := bcrypt.GenerateFromPassword([]byte(rand.Text()), bcrypt.DefaultCost)
	return string(hash)
})

// Identity is the caller of an RPC.
type Identity struct {
	Name     string // empty if unknown
	CanWrite bool
}

// Authenticator checks callers against the configured users.
type Authenticator struct {
	exposed, clientCertificates bool

	hashing  chan struct{} // one bcrypt at a time, so that guessing cannot starve routing
	key      []byte
	verified sync.Map // user name → the HMAC of the hash and password that last matched
}

// New takes whether the listener can be reached from other hosts, and whether
// TLS demands a client certificate.
func New(exposed, clientCertificates bool) *Authenticator {
	return &Authenticator{
		exposed: exposed, clientCertificates: clientCertificates,
		hashing: make(chan struct{}, 1), key: []byte(rand.Text()),
	}
}

// Authenticate identifies the caller of an RPC under the configuration root.
// The error is a gRPC status; beside it, Name is set only if that user exists.
func (a *Authenticator) Authenticate(ctx context.Context, root *tree.Node) (Identity, error) {
	certified := certifiedName(ctx)
	if len(users(root)) == 0 {
		return Identity{certified, true}, nil // Admit has seen to it that this is safe
	}
	name, password := supplied(ctx)
	if password == "" && certified != "" && (name == "" || name == certified) {
		user, _ := root.Find(userList, []string{certified})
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
	user, _ := root.Find(userList, []string{name})
	if user != nil {
		id.Name = name
		hash, _ = user.Value(hashLeaf).(string)
	}
	switch ok, err := a.verify(ctx, name, password, hash); {
	case err != nil:
		return id, status.FromContextError(err).Err()
	case !ok:
		return id, status.Error(codes.Unauthenticated, "wrong username or password")
	}
	return Identity{name, isAdmin(user)}, nil
}

// verify remembers a success, because clients send the password with each RPC.
func (a *Authenticator) verify(ctx context.Context, name, password, hash string) (bool, error) {
	mac := hmac.New(sha256.New, a.key)
	mac.Write([]byte(hash + "\x00" + password))
	proof := mac.Sum(nil)
	if known, ok := a.verified.Load(name); ok && hmac.Equal(known.([]byte), proof) {
		return true, nil
	}
	select {
	case a.hashing <- struct{}{}:
		defer func() { <-a.hashing }()
	case <-ctx.Done():
		return false, ctx.Err()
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

// supplied reads gNMI's username and password, or else HTTP Basic.
func supplied(ctx context.Context) (name, password string) {
	first := func(key string) string { return append(metadata.ValueFromIncomingContext(ctx, key), "")[0] }
	basic := http.Request{Header: http.Header{"Authorization": {first("authorization")}}}
	if name, password, ok := basic.BasicAuth(); ok && first("password") == "" {
		return name, password
	}
	return first("username"), first("password")
}

func certifiedName(ctx context.Context) string {
	if p, ok := peer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok && len(info.State.VerifiedChains) > 0 {
			return info.State.VerifiedChains[0][0].Subject.CommonName
		}
	}
	return ""
}
