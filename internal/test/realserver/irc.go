package realserver

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"time"
)

// IRCLimits are an IRC server's settings. The zero value has its usual flood control.
type IRCLimits struct {
	Unpaced  bool
	Channels int // for each client; 0: no limit
	NickLen  int // default: 9
}

const ngircdConfig = `[Global]
Name = irc.bwaa.invalid
Info = A test server
Listen = 127.0.0.1
Ports = %d
MotdPhrase = Hello
[Limits]
MaxConnectionsIP = 0
MaxJoins = %d
MaxNickLength = %d
MaxPenaltyTime = %d
[Options]
DNS = no
Ident = no
PAM = no
IncludeDir = %s
`

// Ngircd starts ngIRCd, which offers neither msgid nor server-time.
func Ngircd(program string, limits IRCLimits) (*Server, error) {
	s, err := newServer()
	if err != nil {
		return nil, err
	}
	penalty := -1
	if limits.Unpaced {
		penalty = 0
	}
	s.command = []string{program, "--nodaemon", "--config", s.path("config")}
	text := fmt.Appendf(nil, ngircdConfig, s.port, limits.Channels, cmp.Or(limits.NickLen, 9), penalty, s.dir)
	return s.launch(os.WriteFile(s.path("config"), text, 0o600))
}

const inspircdConfig = `<server name="irc.bwaa.invalid" description="A test server" network="Test">
<path datadir="%[1]s" logdir="%[1]s" runtimedir="%[1]s">
<module name="cap"> <module name="ircv3_ctctags"> <module name="ircv3_msgid"> <module name="ircv3_servertime">
<module name="ircv3_batch"> <module name="chanhistory"> <options defaultmodes="notH 10:1h"> <module name="ssl_gnutls">
<sslprofile name="tls" provider="gnutls" hash="sha256"
  certfile="%[1]s/cert.pem" keyfile="%[1]s/key.pem" requestclientcert="yes">
<module name="sslinfo">
<bind address="127.0.0.1" port="%[2]d" type="clients" sslprofile="tls">
<dns server="127.0.0.1">
<connect allow="*" resolvehostnames="no" localmax="100" globalmax="100" threshold="1000" commandrate="1000000">
`

// Inspircd starts InspIRCd, with TLS, msgid and server-time, and channels that play back
// their history. It returns the certificate to trust.
func Inspircd(program string) (_ *Server, ca string, err error) {
	s, err := newServer()
	if err != nil {
		return nil, "", err
	}
	s.command = []string{program, "--nofork", "--nopid", "--runasroot", "--config", s.path("config")}
	cert, key, err := selfSigned()
	s, err = s.launch(errors.Join(err, os.WriteFile(s.path("cert.pem"), cert, 0o600),
		os.WriteFile(s.path("key.pem"), key, 0o600),
		os.WriteFile(s.path("config"), fmt.Appendf(nil, inspircdConfig, s.dir, s.port), 0o600)))
	return s, string(cert), err
}

// ClientCert returns a new certificate with its key, as PEM, and the SHA-256 fingerprint by which servers know it.
func ClientCert() (text, fingerprint string, err error) {
	cert, key, err := selfSigned()
	if err != nil {
		return "", "", err
	}
	block, _ := pem.Decode(cert)
	return string(cert) + string(key), fmt.Sprintf("%x", sha256.Sum256(block.Bytes)), nil
}

func selfSigned() (cert, key []byte, err error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		NotAfter: time.Now().Add(24 * time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	cert = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	key = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	return cert, key, errors.Join(certErr, keyErr)
}
