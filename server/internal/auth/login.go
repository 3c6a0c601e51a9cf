package auth

import (
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"vtpe/server/internal/tree"
)

// Identity is the caller of an RPC or an HTTP request.
type Identity struct {
	Name     string // empty if unknown
	CanWrite bool
}

// Authenticator checks callers against the configured users.
type Authenticator struct {
	exposed            string
	clientCertificates bool
	passwords          *verifier
}

// New takes the name of a listener that other hosts can reach, if there is one,
// and whether every caller needs a client certificate.
func New(exposed string, clientCertificates bool) *Authenticator {
	return &Authenticator{exposed, clientCertificates, newVerifier()}
}

// AllowsAnonymous reports whether anyone who can connect is let in.
func (a *Authenticator) AllowsAnonymous(root *tree.Node) bool {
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
			return Identity{}, status.Errorf(codes.Unauthenticated,
				"the certificate's name %.64q is not a user", certified)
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
	switch ok, err := a.passwords.verify(ctx, c, hash); {
	case err != nil:
		return id, status.FromContextError(err).Err()
	case !ok:
		return id, status.Error(codes.Unauthenticated, "wrong username or password")
	}
	return Identity{name, isAdmin(user)}, nil
}
