"""Certificates from the openssl program, and the JWTs of a NATS operator, an account and its users."""

import base64
import json
import os
import subprocess

import nkeys

_UNLIMITED = {"subs": -1, "data": -1, "payload": -1}


def certificate(folder, name, signer=None, host="IP:127.0.0.1"):
    """Writes NAME.pem and NAME.key. Without a signer it is an authority."""
    command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
    command += f" -keyout {name}.key -out {name}.pem"
    if signer:
        command += f" -CA {signer}.pem -CAkey {signer}.key -addext subjectAltName={host}"
        command += " -addext basicConstraints=CA:FALSE"
    else:
        command += " -addext keyUsage=keyCertSign"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


def _pair(prefix):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))


def _encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=")


def _jwt(issuer, subject, **claims):
    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "nats": {"version": 2, **claims}}
    signed = b".".join(_encoded(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body))
    return (signed + b"." + _encoded(issuer.sign(signed))).decode()


class Operator:
    """`settings` make a server trust it."""

    def __init__(self):
        operator = _pair(nkeys.PREFIX_BYTE_OPERATOR)
        system, self._account = _pair(nkeys.PREFIX_BYTE_ACCOUNT), _pair(nkeys.PREFIX_BYTE_ACCOUNT)
        limits = _UNLIMITED | {"conn": -1}
        storage = {"disk_storage": -1, "streams": -1, "consumer": -1}
        accounts = {
            account.public_key.decode(): _jwt(operator, account, type="account", limits=allowed)
            for account, allowed in ((system, limits), (self._account, limits | storage))
        }
        self.settings = f"""
            operator: "{_jwt(operator, operator, type="operator")}"
            system_account: {system.public_key.decode()}
            resolver: MEMORY
            resolver_preload: {json.dumps(accounts)}
        """

    def creds(self):
        """The text of a new user's file."""
        user = _pair(nkeys.PREFIX_BYTE_USER)
        parts = {"NATS USER JWT": _jwt(self._account, user, type="user", **_UNLIMITED)}
        parts["USER NKEY SEED"] = user.seed.decode()
        return "".join(f"-----BEGIN {name}-----\n{text}\n------END {name}------\n\n" for name, text in parts.items())
