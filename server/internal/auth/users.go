package auth

import (
	"errors"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"sync"

	"golang.org/x/crypto/bcrypt"

	"vtpe/internal/model"
	"vtpe/server/internal/schema"
	"vtpe/server/internal/tree"
)

const (
	adminRole = "SYSTEM_ROLE_ADMIN"
	maxCost   = 14 // a second or so for each attempt
)

// userNode finds its node when first asked, so that commands which need no schema do not load it.
func userNode(leaf string) func() *schema.Node {
	return sync.OnceValue(func() *schema.Node { return schema.Root().Find(path.Join(model.User, leaf)) })
}

var (
	userList     = userNode("")
	passwordLeaf = userNode(model.UserConfigPassword)
	hashLeaf     = userNode(model.UserConfigPasswordHashed)
	roleLeaf     = userNode(model.UserConfigRole)

	bcryptHash = regexp.MustCompile(`^\$2[aby]\$([0-9]{2})\$[./A-Za-z0-9]{53}$`)
)

func users(root *tree.Node) []*tree.Node {
	container, _ := root.Find(userList().Parent, nil)
	return container.Child(userList()).Entries(nil)
}

func isAdmin(user *tree.Node) bool { return schema.Text(user.Value(roleLeaf())) == adminRole }

// CheckPasswords refuses passwords and hashes that could never be used.
func CheckPasswords(root *tree.Node) error {
	for _, user := range users(root) {
		if password, _ := user.Value(passwordLeaf()).(string); !isASCII(password) {
			return &tree.Error{Path: passwordLeaf().Format(user.Keys()),
				Err: errors.New("want printable ASCII, which is all that gRPC metadata carries")}
		}
		hash, ok := user.Value(hashLeaf()).(string)
		if !ok || hash == tree.Hidden {
			continue
		}
		cost := 0
		if m := bcryptHash.FindStringSubmatch(hash); m != nil {
			cost, _ = strconv.Atoi(m[1])
		}
		if cost < bcrypt.MinCost || cost > maxCost {
			return &tree.Error{Path: hashLeaf().Format(user.Keys()),
				Err: fmt.Errorf("want a bcrypt hash of cost %d..%d, such as vtpe hash-password prints",
					bcrypt.MinCost, maxCost)}
		}
	}
	return nil
}

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

// Admit checks the users of a finished tree, and returns it with every
// password replaced by its hash. A file may leave nobody able to write; a Set
// may not, since only a restart could undo that.
func (a *Authenticator) Admit(root *tree.Node, atStart bool) (*tree.Node, error) {
	if err := CheckPasswords(root); err != nil {
		return nil, err
	}
	var reader, writer bool
	for _, user := range users(root) {
		canLogIn := a.clientCertificates || user.Value(passwordLeaf()) != nil || user.Value(hashLeaf()) != nil
		reader, writer = reader || canLogIn, writer || canLogIn && isAdmin(user)
	}
	switch {
	case a.exposed != "" && !a.clientCertificates && !reader:
		return nil, &tree.Error{Path: userList().Parent.Path, Err: fmt.Errorf(
			"%s listens beyond loopback, so there must be a user with a password, or --tls-client-ca", a.exposed)}
	case !atStart && len(users(root)) > 0 && !writer:
		return nil, &tree.Error{Path: userList().Parent.Path, Err: fmt.Errorf(
			"nobody could write again; keep a user who can log in and has the role %s", adminRole)}
	}
	return hashPasswords(root)
}

func hashPasswords(root *tree.Node) (*tree.Node, error) {
	edited := root
	for _, user := range users(root) {
		password, ok := user.Value(passwordLeaf()).(string)
		if !ok {
			continue
		}
		hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
		if err != nil {
			return nil, err
		}
		edited = edited.Edit()
		edited.Delete(schema.Match{Node: passwordLeaf(), Keys: user.Keys()})
		edited.Put(hashLeaf(), user.Keys(), string(hash))
	}
	return edited, edited.Finish(root)
}
