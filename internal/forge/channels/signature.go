package channels

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/netcache"
)

// A signed comment is one that its bot edits. Its first line, which people do not see, has the bot's
// address and key, and a signature of all the rest.
type signedComment struct {
	addr            netcache.Addr
	key             netcache.Key
	signature, rest string
}

var signatureLine = lazy.Regexp(`^<!-- bwaa-signed (\S+) (\S+) (\S+) -->`)

// message starts with words of its own, since the node's key signs other things too.
func (c signedComment) message() []byte {
	return fmt.Appendf(nil, "bwaa channel comment\n%s\n%s", c.addr, strings.TrimSpace(c.rest))
}

func sign(private ed25519.PrivateKey, addr netcache.Addr, body string) string {
	signature := ed25519.Sign(private, signedComment{addr: addr, rest: body}.message())
	return fmt.Sprintf("<!-- bwaa-signed %s %s %s -->\n\n%s",
		addr, keyOf(private), base64.RawURLEncoding.EncodeToString(signature), body)
}

func keyOf(private ed25519.PrivateKey) netcache.Key {
	return netcache.KeyOf(private.Public().(ed25519.PublicKey))
}

// parseSigned reports whether a comment says that it is signed. It may not be genuine.
func parseSigned(body string) (signedComment, bool) {
	m := signatureLine().FindStringSubmatch(body)
	if m == nil {
		return signedComment{}, false
	}
	return signedComment{netcache.Addr(m[1]), netcache.Key(m[2]), m[3], body[len(m[0]):]}, true
}

// genuine reports whether the holder of the comment's key wrote all of it.
func (c signedComment) genuine() bool {
	public, badKey := base64.RawURLEncoding.DecodeString(string(c.key))
	signature, badSignature := base64.RawURLEncoding.DecodeString(c.signature)
	return badKey == nil && badSignature == nil && len(public) == ed25519.PublicKeySize &&
		ed25519.Verify(public, c.message(), signature)
}
