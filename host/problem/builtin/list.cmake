# The built-in systems. Each has its descriptor in NAME.cpp here, and its equations in systems/NAME.hpp.
#   PREBUILT  the types whose kernels are compiled ahead; any other size is compiled when it is first used
#   WINDOWED  the template whose energy the back ends test, if the descriptor has an energy window
neurvec_builtin(spring_chain PREBUILT "SpringChain<P, 20>")
neurvec_builtin(henon_heiles PREBUILT "HenonHeiles<P>" WINDOWED HenonHeiles)
neurvec_builtin(elastic_pendulum PREBUILT "ElasticPendulum<P>")
neurvec_builtin(pendulum PREBUILT "Pendulum<P, 2>" "Pendulum<P, 1>")
neurvec_builtin(kuramoto_sivashinsky)
