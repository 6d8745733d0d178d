package githubapp

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// ParseKey reads an App's private key, as GitHub hands it out or as PKCS #8.
func ParseKey(text string) (*rsa.PrivateKey, error) {
	block, _ := pem.Decode([]byte(strings.ReplaceAll(text, `\n`, "\n"))) // as it is often put in a variable
	if block == nil {
		return nil, errors.New("is not a private key in PEM form; write file:PATH, for the .pem file from GitHub")
	}
	if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
	if key, ok := parsed.(*rsa.PrivateKey); ok {
		return key, nil
	}
	return nil, errors.New("is not an RSA private key without a passphrase, as GitHub makes them")
}

// sign returns the JSON Web Token with which an App proves who it is.
func sign(id, keyText string, now time.Time) (string, error) {
	key, err := ParseKey(keyText)
	if err != nil {
		return "", fmt.Errorf("the App's key %w", err)
	}
	if _, err := strconv.ParseUint(id, 10, 63); err != nil {
		id = strconv.Quote(id) // a client ID
	}
	// GitHub takes none from the future, and none that lasts over ten minutes.
	claims := fmt.Appendf(nil, `{"iat":%d,"exp":%d,"iss":%s}`,
		now.Add(-time.Minute).Unix(), now.Add(8*time.Minute).Unix(), id)
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode([]byte(`{"alg":"RS256","typ":"JWT"}`)) + "." + encode(claims)
	sum := sha256.Sum256([]byte(signed))
	signature, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, sum[:])
	return signed + "." + encode(signature), err
}
