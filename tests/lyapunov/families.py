"""Standard models, as their users type them. Both global theorems are known to hold for each."""

SIR = "S' = Lambda - beta*S*I - mu*S\nI' = beta*S*I - (mu + gamma)*I\nR' = gamma*I - mu*R"
RELAPSE = """
I' = beta*I*(1 - I - R) - (d + gamma)*I - integral(gamma*exp(-d*s)*I(t - s)*P'(s), s, 0, inf)
R = integral(gamma*exp(-d*s)*P(s)*I(t - s), s, 0, inf)
"""


def incidence(lost, gained=None):
    return f"S' = Lambda - {lost} - mu*S\nI' = {gained or lost} - (mu + gamma)*I\nR' = gamma*I - mu*R"


def groups(count):
    lines = []
    for i in range(1, count + 1):
        force = " + ".join(f"beta{i}_{j}*I{j}" for j in range(1, count + 1))
        lines += [f"S{i}' = L{i} - mu*S{i} - S{i}*({force})", f"I{i}' = S{i}*({force}) - (mu + g{i})*I{i}"]
    return "\n".join(lines)


def stages(count):
    force = " + ".join(f"beta{i}*I{i}" for i in range(1, count + 1))
    later = [f"I{i}' = g{i - 1}*I{i - 1} - (mu + g{i})*I{i}" for i in range(2, count + 1)]
    return "\n".join([f"S' = Lambda - mu*S - S*({force})", f"I1' = S*({force}) - (mu + g1)*I1", *later])


FAMILIES = {
    "SIR": SIR,
    "SEIR": """
        S' = Lambda - beta*S*I - mu*S
        E' = beta*S*I - (mu + sigma)*E
        I' = sigma*E - (mu + gamma + alpha)*I
        R' = gamma*I - mu*R""",
    "SEIR with a constant population": """
        N = S + E + I + R
        S' = mu*N - beta*S*I/N - mu*S
        E' = beta*S*I/N - (mu + sigma)*E
        I' = sigma*E - (mu + gamma)*I
        R' = gamma*I - mu*R""",
    "SEIR with standard incidence": """
        N = S + E + I + R
        S' = Lambda - beta*S*I/N - mu*S
        E' = beta*S*I/N - (mu + sigma)*E
        I' = sigma*E - (mu + gamma)*I
        R' = gamma*I - mu*R""",
    "SIRI": """
        S' = Lambda - beta*S*I - mu*S
        I' = beta*S*I - (mu + gamma)*I + delta*R
        R' = gamma*I - (mu + delta)*R""",
    "SIS": "S' = Lambda - beta*S*I - mu*S + gamma*I\nI' = beta*S*I - (mu + gamma + alpha)*I",
    "SIS in one equation": "I' = beta*I*(1 - I) - gamma*I",
    "SIRS": """
        S' = Lambda - beta*S*I - mu*S + omega*R
        I' = beta*S*I - (mu + gamma)*I
        R' = gamma*I - (mu + omega)*R""",
    "SIRS without births": "S' = omega*R - beta*S*I\nI' = beta*S*I - gamma*I\nR' = gamma*I - omega*R",
    "SIRS with saturation and deaths": """
        S' = Lambda - beta*S*I/(1 + a*I) - mu*S + omega*R
        I' = beta*S*I/(1 + a*I) - (mu + gamma + alpha)*I
        R' = gamma*I - (mu + omega)*R""",
    "saturated incidence": incidence("beta*S*I/(1 + a*I)"),
    "Beddington-DeAngelis incidence": incidence("beta*S*I/(1 + a*S + b*I)"),
    "delayed infectivity": incidence("beta*S*I(t - tau)"),
    "delayed saturated infectivity": incidence("beta*S*I(t - tau)/(1 + a*I(t - tau))"),
    "fixed latency": incidence("beta*S*I", "beta*exp(-mu*tau)*S(t - tau)*I(t - tau)"),
    "finite latency": incidence("beta*S*I", "integral(beta*exp(-mu*s)*S(t - s)*I(t - s)/h, s, 0, h)"),
    "infinite latency": incidence(
        "beta*S*I", "integral(a^2*s*exp(-(a + mu)*s)*beta*S(t - s)*I(t - s), s, 0, inf)"
    ),
    "distributed infectivity": incidence("beta*S*integral(a*exp(-a*s)*I(t - s), s, 0, h)"),
    "staged progression": stages(3),
    "two groups": groups(2),
    "four groups": groups(4),
    "vector and host": """
        Sh' = Lh - beta*Sh*Iv - mu*Sh
        Ih' = beta*Sh*Iv - (mu + gamma)*Ih
        Rh' = gamma*Ih - mu*Rh
        Sv' = Lv - b*Sv*Ih - nu*Sv
        Iv' = b*Sv*Ih - nu*Iv""",
    "vector and host with standard incidence": """
        Nh = Sh + Ih + Rh
        Sh' = Lh - beta*Sh*Iv/Nh - mu*Sh
        Ih' = beta*Sh*Iv/Nh - (mu + gamma)*Ih
        Rh' = gamma*Ih - mu*Rh
        Sv' = Lv - b*Sv*Ih/Nh - nu*Sv
        Iv' = b*Sv*Ih/Nh - nu*Iv""",
    "Ross-Macdonald": "x' = beta*y(t - tau)*(1 - x) - r*x\ny' = b*x(t - sigma)*(1 - y) - nu*y",
    "virus with a delay": """
        T' = s - d*T - beta*T*V
        y' = beta*exp(-m*tau)*T(t - tau)*V(t - tau) - a*y
        V' = k*y - u*V""",
    "vaccination": """
        S' = Lambda - beta*S*I - (mu + v)*S + omega*V
        V' = v*S - sigma*beta*V*I - (mu + omega)*V
        I' = beta*S*I + sigma*beta*V*I - (mu + gamma)*I""",
    "relapse after a gamma-distributed time": RELAPSE + "P(s) = gamma_survival(s, k, r)",
}
UNSPECIFIED = {
    "any latency": incidence("beta*S*I", "integral(f(s)*exp(-mu*s)*beta*S(t - s)*I(t - s), s, 0, inf)"),
    "any finite latency": incidence("beta*S*I", "integral(f(s)*beta*S(t - s)*I(t - s), s, 0, h)"),
    "any relapse": RELAPSE,
}

# The functionals and derivatives of Xu (2013): (19), (20), (27) and (34).
XU_LET = [
    "g(x) = x - 1 - log(x)",
    "S0 = A/mu",
    "k = mu + gamma + epsilon - gamma*delta/(mu + delta)",
    "F = f(S_star, I_star)",
]
XU_V1 = """S - S0 - S0*log(S/S0) + exp(mu*tau)*I + delta*exp(mu*tau)/(mu + delta)*R
    + integral(f(S(u), I(u)), u, t - tau, t)"""
XU_V2 = """S_star*g(S/S_star) + exp(mu*tau)*I_star*g(I/I_star)
    + delta*exp(mu*tau)/(mu + delta)*R_star*g(R/R_star) + F*integral(g(f(S(u), I(u))/F), u, t - tau, t)"""
XU_D1 = "-mu*(S - S0)^2/S - alpha*beta*S0*I^2/(1 + alpha*I) + exp(mu*tau)*k*(R0 - 1)*I"
XU_D2 = """-mu*(S - S_star)^2/S - F*g(S_star/S) - F*g((1 + alpha*I)/(1 + alpha*I_star))
    - F*g((1 + alpha*I_star)*S(t - tau)*I(t - tau)/(S_star*I*(1 + alpha*I(t - tau))))
    + gamma*delta*exp(mu*tau)/(mu + delta)*I_star*(2 - I_star*R/(R_star*I) - R_star*I/(I_star*R))
    - alpha*beta*S_star*(I - I_star)^2/((1 + alpha*I_star)^2*(1 + alpha*I))"""
